/* Added to the linker's own script, so that a short process touches fewer pages of the library. */

/* Constants join the symbol tables, which the loader has mapped and read already. */
SECTIONS {
    .rodata : { *(.rodata .rodata.*) }
    .eh_frame_hdr : { *(.eh_frame_hdr) }
    .eh_frame : { KEEP(*(.eh_frame)) }
} INSERT BEFORE .init;

/* Small variables lie in the file, zeros and all: BYTE forces that. One fault then maps them all for
 * reading. In .bss, a page that is read before its first write takes two faults. */
SECTIONS {
    .zeros : { BYTE(0) *(.bss) }
} INSERT AFTER .data;

/* LARGE_TABLE. In .bss, their alignment would keep FIRST_LARGE_TABLE off the variables' page. */
SECTIONS {
    .tables : { *(.bss.tables) }
} INSERT AFTER .bss;

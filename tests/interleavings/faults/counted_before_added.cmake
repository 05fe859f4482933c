# A flush counts its blocks before it sets their bits, so a fill that claims them has to wait.
replace("add_group(superblock, &list, group, bits);\n    offer(superblock, &list, (uint32_t)done);"
    "offer(superblock, &list, (uint32_t)done); add_group(superblock, &list, group, bits);")

# A sweep discards the pages that it saw free, and leaves them on offer meanwhile.
replace("static void purge_units("
    "#define region_claim(...) true
     #define region_release(...) (void)0
     #define region_free(...) (void)0
     static void purge_units(")

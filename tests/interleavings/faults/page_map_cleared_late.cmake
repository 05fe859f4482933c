# A superblock's pages are offered before their entries are cleared.
replace("page_map_set(pages.start, pages.size, 0, 0);" "")
replace("give_pages(home, pages);"
    "give_pages(home, pages); page_map_set(pages.start, pages.size, 0, 0);")

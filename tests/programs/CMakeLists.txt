# Real programs under both builds. The large ones are outside these tests: see `large`.
foreach(program python3 perl sqlite3 sort xz g++ git)
    nodalloc_test(same_as_glibc_${program} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/same_as_glibc
        ${program} $<TARGET_FILE:nodalloc> $<TARGET_FILE:nodalloc-baseline>)
endforeach()

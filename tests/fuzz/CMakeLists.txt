foreach(build extended baseline)
    nodalloc_test(fuzz_call_sequences.${build} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run ${build}
        TIMEOUT 300)
endforeach()

# nodalloc_product_test(NAME SCRIPT [TEST...]) runs a script that is written with product.py.
function(nodalloc_product_test name script)
    nodalloc_test(${name}
        COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/${script} ${PROJECT_BINARY_DIR} ${ARGN}
        ENVIRONMENT PYTHONPATH=${CMAKE_CURRENT_FUNCTION_LIST_DIR})
endfunction()

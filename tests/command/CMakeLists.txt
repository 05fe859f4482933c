include(product.cmake)
include(compare.cmake)

nodalloc_test_program(command_plain plain.c OPTIONS -fno-pie)
target_link_options(command_plain PRIVATE -no-pie)
nodalloc_test_program(command_static plain.c OPTIONS -static)
nodalloc_test_program(command_own_malloc plain.c other_malloc.c)

foreach(part usage run released)
    nodalloc_product_test(command_${part} ${part}_test.py)
endforeach()

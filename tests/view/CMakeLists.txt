include(../command/product.cmake)

nodalloc_test_program(view_subject subject.c LIBRARIES nodalloc)
nodalloc_test_program(view_subject_baseline subject.c LIBRARIES nodalloc-baseline)
nodalloc_test_program(view_subject_static subject.c OPTIONS -static -s LIBRARIES nodalloc-static)
# The objects still have the names that the archive hides.
nodalloc_test_program(view_damaged damaged.c $<TARGET_OBJECTS:nodalloc-objects>)

nodalloc_cmocka_test(view_mailbox mailbox_test.c ${PROJECT_SOURCE_DIR}/src/beacon/mailbox.c)

foreach(part stats figures requests top service)
    nodalloc_product_test(view_${part} ${part}_test.py)
endforeach()

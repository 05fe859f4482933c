# cmake -DORIGINAL=FILE -DEDITS=FILE -DCOPY=FILE -P plant.cmake
#
# Writes a copy of a source file with a fault in it. EDITS calls replace(OLD NEW), and each OLD must
# stand in the file exactly once.
function(replace old new)
    string(FIND "${code}" "${old}" first)
    string(FIND "${code}" "${old}" last REVERSE)
    if(first EQUAL -1 OR NOT first EQUAL last)
        message(FATAL_ERROR "${EDITS} no longer applies: ${ORIGINAL} does not have this exactly "
            "once:\n  ${old}\n")
    endif()
    string(REPLACE "${old}" "${new}" code "${code}")
    set(code "${code}" PARENT_SCOPE)
endfunction()

file(READ "${ORIGINAL}" code)
include("${EDITS}")
file(WRITE "${COPY}" "${code}")

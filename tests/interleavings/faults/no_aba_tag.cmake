# The head of a stack is the id alone.
replace("(head >> 32) + 1" "head >> 32")

/* A program that uses the header. */
#include <nodalloc.h>
#include <stdio.h>

int main(void)
{
    return puts(nodalloc_version()) < 0;
}

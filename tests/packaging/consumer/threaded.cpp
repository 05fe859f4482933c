/* A threaded program that never names malloc or nodalloc. It does not name operator new either:
 * the C++ runtime allocates for it, so a linker sees no reason to keep the allocator. */
#include <pthread.h>
#include <stdexcept>

static void *throw_and_catch(void *caught)
{
    for (int i = 0; i < 1000; i++) {
        try {
            throw std::runtime_error("its text is on the heap");
        } catch (const std::exception &) {
            ++*static_cast<int *>(caught);
        }
    }
    return nullptr;
}

int main()
{
    pthread_t threads[2];
    int caught[2] = {};
    for (int i = 0; i < 2; i++)
        pthread_create(&threads[i], nullptr, throw_and_catch, &caught[i]);
    for (pthread_t thread : threads)
        pthread_join(thread, nullptr);
    return caught[0] + caught[1] == 2000 ? 0 : 1;
}

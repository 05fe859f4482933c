/* A C++ program survives running out of memory: the throwing forms of new must call the
 * new-handler until it steps aside and then throw std::bad_alloc, and the nothrow forms must return
 * null. */
#include <new>

#include "tests/dropin/dropin.h"

static volatile std::size_t too_much = SIZE_MAX / 8 + 1;
static void *volatile granted;
static int handler_calls;

template <class Request> static bool throws(Request request)
{
    handler_calls = 0;
    std::set_new_handler([] {
        if (++handler_calls == 3)
            std::set_new_handler(nullptr);
    });
    try {
        granted = request();
    } catch (const std::bad_alloc &) {
        return handler_calls == 3;
    }
    return false;
}

int main()
{
    const std::align_val_t wide{256};
    int good = 0;
    good += throws([] { return operator new(too_much); });
    good += throws([] { return operator new[](too_much); });
    good += throws([&] { return operator new(too_much, wide); });
    std::set_new_handler([] { throw std::bad_alloc(); });
    good += (granted = operator new(too_much, std::nothrow)) == nullptr;
    good += (granted = operator new(too_much, wide, std::nothrow)) == nullptr;
    return verdict(good == 5, "%d of 5 forms behaved", good);
}

"""imports.py LIBRARY [OBJECT:...]: the allocator calls nothing that can lock, wait or allocate.

The library may import only the names below. Among its objects, a name that is not safe everywhere
may appear only in the files of the exception that it belongs to.
"""

import re
import subprocess
import sys

SAFE_EVERYWHERE = """
    memchr memcmp bcmp memcpy memmove memset strchr strcmp strlen strncmp strnlen strrchr strstr
    __errno_location __stack_chk_fail __stack_chk_guard abort environ _environ __environ getauxval
    strerrordesc_np _sys_errlist _sys_nerr __rseq_offset __rseq_size
""".split()

FROM_THE_TOOLCHAIN = """
    _GLOBAL_OFFSET_TABLE_ _ITM_deregisterTMCloneTable _ITM_registerTMCloneTable __cxa_finalize
    __gmon_start__ __dso_handle __ehdr_start __etext __popcountdi2 _DYNAMIC
""".split()

# The files, and what they alone may call.
EXCEPTIONS = {
    # Plain system calls, made where MPI and RDMA libraries can hook them.
    "arenas/base/system.c": "madvise mremap munmap",
    # The key is made at start-up. Setting a late one calls calloc, which is served without a cache.
    "src/cache/thread.c": "pthread_key_create pthread_key_delete pthread_setspecific",
    # Start-up, or turning the report on, registers what a forked child must do.
    "src/cache/forks.c src/report/report.c src/heap/background.c": """
        pthread_atfork __register_atfork""",
    "src/secret/secret_heap.c": "pthread_atfork __register_atfork",
    # Start-up may load hwloc, and lends it some thread keys.
    "topology/discovery/private_library.c": """
        dlclose dlerror dlinfo dlsym pthread_key_create pthread_key_delete pthread_setspecific""",
    # Start-up, when the user asks for a background thread.
    "src/heap/background.c": """
        pthread_attr_destroy pthread_attr_init pthread_attr_setdetachstate pthread_attr_setstacksize
        pthread_create pthread_key_create pthread_setspecific pthread_sigmask sigfillset""",
    # Another allocator's blocks.
    "src/heap/foreign.c": "dlsym",
    # operator new, once memory has run out.
    "src/entry/new_runtime.c": "dl_iterate_phdr dladdr1 dlclose dlopen dlsym",
    # dlopen, which is about to take the loader's locks anyway.
    "src/entry/dlopen.c src/entry/redirect.c": "dl_iterate_phdr",
    # The heap profiler, when it takes a sample.
    "src/profile/module.c": "_dl_find_object dl_iterate_phdr",
    "src/profile/unwinder.c": "__start_nodalloc_text __stop_nodalloc_text",
    # Finding another allocator that is loaded, or the C++ runtime.
    "src/loader/other_allocators.c": "dl_iterate_phdr dlsym",
    # The loader's list, and a sanitizer's functions, which are weak.
    "src/loader/aside.c": """
        _r_debug __sanitizer_get_allocated_size __interceptor_malloc __interceptor_calloc
        __interceptor_posix_memalign __interceptor_free __interceptor_realloc
        __interceptor_malloc_usable_size""",
    # Other allocators' calls, in a program that has a malloc of its own, and names from the BSDs.
    "src/switch/serve.c src/switch/bsd.c": "aligned_alloc free malloc realloc",
    # tc_new and mi_new, once memory has run out. These are weak.
    "src/switch/serve_new.c": "_ZSt15get_new_handlerv _ZSt17__throw_bad_allocv",
    # malloc_info, which is given a stream.
    "src/entry/mallinfo.c": "fwrite",
}

# No exception may ever name one of these.
LOCKS = re.compile(r"mutex|mtx_|spin|rwlock|cond|sem_|once|yield|futex|^syscall$|__atomic|__sync")

ALLOCATES = {"malloc", "calloc", "realloc", "aligned_alloc", "posix_memalign", "memalign", "free"}
C_LIBRARY = re.compile(r"(libc|libdl|libpthread|ld-linux[\w-]*)\.so")


def output(*command):
    return subprocess.check_output(command, text=True)


def symbols(file, *options):
    """Without symbol versions, and with a fortified function under its plain name."""
    lines = output("nm", "--portability", *options, file).splitlines()
    return {re.sub(r"^__(\w+)_chk$", r"\1", re.split("[@ ]", line)[0]) for line in lines}


def allowed_in(is_file):
    names = {*SAFE_EVERYWHERE, *FROM_THE_TOOLCHAIN}
    for files, calls in EXCEPTIONS.items():
        if any(map(is_file, files.split())):
            names.update(calls.split())
    return names


def library_faults(library):
    imports = symbols(library, "--dynamic", "--undefined-only")
    if "munmap" not in imports:
        yield "its imports could not be read"
    for name in sorted(imports):
        if LOCKS.search(name) or name not in allowed_in(lambda file: True):
            yield f"it imports {name}"
    for needed in re.findall(r"\(NEEDED\).*\[(.*)\]", output("readelf", "--dynamic", library)):
        if not C_LIBRARY.match(needed):
            yield f"it needs {needed}"
    code = output("objdump", "--disassemble", "--no-show-raw-insn", library)
    for instruction in set(re.findall(r":\t(pause|yield|wfe)\b", code)):
        yield f"it spins with {instruction}"


def object_faults(objects):
    own = {name for file in objects for name in symbols(file, "--defined-only", "--extern-only")}
    for file in objects:
        allowed = allowed_in(lambda source: file.endswith(f"/{source}.o"))
        for name in sorted(symbols(file, "--undefined-only") - allowed - (own - ALLOCATES)):
            yield f"{file} calls {name}"


listed = [file for files in sys.argv[2:] for file in files.split(":")]
faults = [*library_faults(sys.argv[1]), *object_faults(listed)]
sys.exit("\n".join(faults) or None)

nodalloc_test_program(pattern_stress pattern_stress.c)
nodalloc_preloaded_test(stress_defaults COMMAND pattern_stress 5000)
nodalloc_preloaded_test(stress_checked COMMAND pattern_stress 1500 ENVIRONMENT NODALLOC_CHECK=on)

function(stress_with name)
    nodalloc_preloaded_test(stress_${name} COMMAND pattern_stress 1500 BUILDS extended
        ENVIRONMENT ${ARGN})
endfunction()

stress_with(arena_per_cpu NODALLOC_ARENAS=cpu)
stress_with(two_nodes "HWLOC_SYNTHETIC=pack:2 [numa] core:1 pu:1")
stress_with(no_caches NODALLOC_CACHE_MAX=0)
stress_with(small_budget NODALLOC_CACHE_MAX=128K NODALLOC_CACHE_TOTAL=256K)
stress_with(fixed_bins_and_no_pool NODALLOC_CACHE_ADAPTIVE=off NODALLOC_CACHE_POOL=off)
stress_with(purging_at_once NODALLOC_PURGE_DELAY=0 NODALLOC_HUGE_PAGES=never)
stress_with(background_purging NODALLOC_PURGE_DELAY=1 NODALLOC_BACKGROUND_THREAD=on)

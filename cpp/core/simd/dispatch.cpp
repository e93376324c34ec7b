#include <stdexcept>
#include <string>

#include "core/simd/kernels.hpp"

namespace fracdyn {

// Constant data, so that no code for an instruction set runs before the processor is checked.
namespace baseline {
extern const Kernels kernels;
}
namespace avx2 {
extern const Kernels kernels;
}
namespace avx512 {
extern const Kernels kernels;
}
namespace neon {
extern const Kernels kernels;
}

std::vector<const Kernels*> available_kernels() {
#ifdef __aarch64__
    return {&neon::kernels};
#elif defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return {&baseline::kernels};
    if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512dq") ||
        !__builtin_cpu_supports("avx512vl")) {
        return {&baseline::kernels, &avx2::kernels};
    }
    return {&baseline::kernels, &avx2::kernels, &avx512::kernels};
#else
    return {&baseline::kernels};
#endif
}

const Kernels& kernels_named(std::string_view name) {
    for (const Kernels* kernels : available_kernels()) {
        if (name == kernels->name) return *kernels;
    }
    throw std::invalid_argument("this processor has no instruction set " + std::string(name));
}

}  // namespace fracdyn

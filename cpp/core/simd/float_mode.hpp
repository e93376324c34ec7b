// Decaying terms become subnormal, and arithmetic on those is a hundred times slower.
#pragma once

#include <cstdint>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace fracdyn {

// Sets the floating-point control register for one scope.
class FloatMode {
public:
    explicit FloatMode(std::uint64_t mode) : saved_(current()) { set(mode); }
    ~FloatMode() { set(saved_); }
    FloatMode(const FloatMode&) = delete;
    FloatMode& operator=(const FloatMode&) = delete;

#ifdef __x86_64__
    static constexpr std::uint64_t flush_subnormals = 0x8040;
    static std::uint64_t current() { return _mm_getcsr(); }

private:
    static void set(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
    static constexpr std::uint64_t flush_subnormals = std::uint64_t{1} << 24;
    static std::uint64_t current() {
        std::uint64_t mode = 0;
        asm volatile("mrs %0, fpcr" : "=r"(mode));
        return mode;
    }

private:
    static void set(std::uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode)); }
#else
    static constexpr std::uint64_t flush_subnormals = 0;
    static std::uint64_t current() { return 0; }

private:
    static void set(std::uint64_t /*mode*/) {}
#endif

    std::uint64_t saved_;
};

}  // namespace fracdyn

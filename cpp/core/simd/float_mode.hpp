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
#ifdef _WIN32
    // Windows cuts long double to 53 bits, though MinGW's pow and exp rely on all 64.
    static constexpr std::uint64_t full_precision = std::uint64_t{0x300} << 32;
    static std::uint64_t current() {
        std::uint16_t x87 = 0;
        asm volatile("fnstcw %0" : "=m"(x87));
        return std::uint64_t{x87} << 32 | _mm_getcsr();
    }

private:
    static void set(std::uint64_t mode) {
        const auto x87 = static_cast<std::uint16_t>(mode >> 32);
        asm volatile("fldcw %0" : : "m"(x87));
        _mm_setcsr(static_cast<unsigned>(mode));
    }
#else
    static constexpr std::uint64_t full_precision = 0;
    static std::uint64_t current() { return _mm_getcsr(); }

private:
    static void set(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#endif
#elif defined(__aarch64__)
    static constexpr std::uint64_t flush_subnormals = std::uint64_t{1} << 24;
    static constexpr std::uint64_t full_precision = 0;
    static std::uint64_t current() {
        std::uint64_t mode = 0;
        asm volatile("mrs %0, fpcr" : "=r"(mode));
        return mode;
    }

private:
    static void set(std::uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode)); }
#else
    static constexpr std::uint64_t flush_subnormals = 0;
    static constexpr std::uint64_t full_precision = 0;
    static std::uint64_t current() { return 0; }

private:
    static void set(std::uint64_t /*mode*/) {}
#endif

    std::uint64_t saved_;
};

}  // namespace fracdyn

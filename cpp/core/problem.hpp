// What a caller asks of the core, and what it gets back.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

namespace fracdyn {

using Index = std::ptrdiff_t;

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
inline constexpr double epsilon = std::numeric_limits<double>::epsilon();

// Writes f(t, y), or its Jacobian by rows. The lane form takes packs in place of doubles.
using Function = void (*)(double t, const double* y, double* out, const void* data);

struct System {
    Index states = 0;
    Function rhs = nullptr;
    Function jacobian = nullptr;  // null: use differences
    Function lane_rhs = nullptr;  // null: members run one at a time
    // Turns parameters (passed as `y`) into the constants that the others read as `data`.
    Function prepare = nullptr;
    Index constants = 0;
    // Replaces the constants as `data` for code from outside the library.
    const void* foreign = nullptr;
    int builtin = -1;
};

enum class Method : std::uint8_t { pece, euler, backward_euler, trapezoid, bdf2, radau };
enum class HistoryKind : std::uint8_t { direct, fft, exponential, short_memory };
enum class Status : std::uint8_t { finished, not_finite, no_convergence, step_underflow, too_long };

// Everything that the members of a sweep share.
struct Settings {
    Method method = Method::pece;
    double t0 = 0;
    double t1 = 1;

    double h = 0;
    HistoryKind history = HistoryKind::direct;
    Index window = 0;  // steps that short memory keeps
    Index correctors = 1;
    double corrector_tolerance = 0;  // above zero, `correctors` is only a limit

    double rtol = 0;
    std::vector<double> atol;
    double max_step = infinity;
    Index max_steps = 0;

    bool every_step = false;
    std::vector<double> times;  // to keep, in increasing order
    double transient = 0;       // the summary starts at this time
    Index extrema = 0;          // how many of each state's last peaks and troughs to keep
};

// Each state's last, least, greatest and mean value, then the extremes with the transient.
inline constexpr Index summary_rows = 6;

// One run: its inputs, and the caller's arrays for its results.
struct Member {
    std::span<const double> parameters;
    std::span<const double> orders;
    std::span<const double> initial;  // [derivative][state]
    std::span<double> trajectory;     // [state][kept time]
    std::span<double> summary;        // [row][state]
    std::span<double> extrema;        // [peak, trough][state][Settings::extrema]

    Status status = Status::finished;
    double time_reached = 0;
    Index kept = 0;
    Index steps = 0;
    Index evaluations = 0;
    Index jacobians = 0;
    Index rejected = 0;
    Index unconverged = 0;  // steps on which the correctors ran out

    // Variable steps with `every_step`: elapsed times, and y at 0, then each step's three nodes.
    std::vector<double> mesh;
    std::vector<double> nodes;
};

// The values that the system's functions read as `data`.
inline std::vector<double> constants_of(const System& system, std::span<const double> parameters) {
    if (system.prepare == nullptr) return {parameters.begin(), parameters.end()};
    std::vector<double> constants(system.constants);
    system.prepare(0, parameters.data(), constants.data(), nullptr);
    return constants;
}

}  // namespace fracdyn

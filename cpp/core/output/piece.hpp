// The solution over one step.
#pragma once

#include <utility>

#include "core/adaptive/tableau.hpp"

namespace fracdyn {

// Steps just after a switch are far shorter than the spacing of doubles there, so a time is kept
// as that of the last switch, `origin`, and what has elapsed since.
struct Span {
    double origin;
    double elapsed;
    double h;

    [[nodiscard]] double time(double share) const { return origin + (elapsed + share * h); }
    [[nodiscard]] double share(double t) const { return ((t - origin) - elapsed) / h; }
};

// start + the sum of coefficients[k - 1] (T_k(u) - T_k(-1)), where u runs from -1 to 1.
inline double value_at(double start, const double* coefficients, double share) {
    const double u = 2 * share - 1;
    double before = 1;
    double current = u;
    double sign = -1;
    double change = 0;
    for (Index k = 0; k < most_stages; ++k, sign = -sign) {
        change += coefficients[k] * (current - sign);
        before = std::exchange(current, 2 * u * current - before);
    }
    return start + change;
}

// A chord of the whole step misses the curve by at most this much.
inline double sag(const double* coefficients) {
    constexpr Column sags{0, 2, 12, 40, 100, 210, 392, 672};
    double sum = 0;
    for (Index k = 1; k < most_stages; ++k) sum += sags[k] * std::abs(coefficients[k]);
    return sum;
}

struct Piece {
    Span span;
    double end_time;
    std::span<const double> start;
    std::span<const double> end;
    const double* all_coefficients;

    [[nodiscard]] const double* coefficients(Index state) const {
        return all_coefficients + state * most_stages;
    }
    [[nodiscard]] double at(Index state, double share) const {
        return share >= 1 ? end[state] : value_at(start[state], coefficients(state), share);
    }
};

}  // namespace fracdyn

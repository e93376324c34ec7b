#include "core/systems/tape_search.hpp"

#include <algorithm>

namespace fracdyn {

void TapeSearch::follow(const Piece& piece) {
    y_ = [&piece](Index state, Interval times) -> Interval {
        const double from = std::clamp(piece.span.share(times.low), 0.0, 1.0);
        const double to = std::clamp(piece.span.share(times.high), 0.0, 1.0);
        const double first = piece.at(state, from);
        if (from == to) return {first, first};
        const double last = piece.at(state, to);
        const double margin = sag(piece.coefficients(state)) * (to - from) * (to - from);
        return {std::min(first, last) - margin, std::max(first, last) + margin};
    };
}

void TapeSearch::hold(std::span<const double> y) {
    y_ = [y](Index state, Interval /*times*/) -> Interval { return {y[state], y[state]}; };
}

Interval TapeSearch::bounds(const Tape& tape, Interval times) {
    monitor_.spend(10 * std::ssize(tape));
    return bounds_(tape, times, y_);
}

double TapeSearch::first_change(const Tape& tape, double usual, Interval times) {
    double finest = 0;
    return bisect(tape, usual, times, finest, (times.high - times.low) / 256);
}

// Bounds can stay too wide, as those of t - t do. So each dead end makes the search coarser.
double TapeSearch::bisect(const Tape& tape, double usual, Interval times, double& finest,
                          double coarsest) {
    const auto [low, high] = bounds(tape, times);
    if (low == usual && high == usual) return infinity;
    const double length = times.high - times.low;
    const double middle = times.low + length / 2;
    const bool is_atom = middle <= times.low || middle >= times.high;
    if (is_atom || length <= finest) {
        if (value(tape, times.high) == usual) {
            finest = std::min(std::max(finest, length) * 1.5, coarsest);
            return infinity;
        }
        if (is_atom) return times.high;
    }
    const double found = bisect(tape, usual, {times.low, middle}, finest, coarsest);
    return std::isinf(found) ? bisect(tape, usual, {middle, times.high}, finest, coarsest) : found;
}

}  // namespace fracdyn

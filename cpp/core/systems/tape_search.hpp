// Finds where a tape changes its value, by bisection that interval bounds lead. Unlike a scan, it
// has no width below which it is blind.
#pragma once

#include "core/monitor.hpp"
#include "core/output/piece.hpp"
#include "core/systems/interval.hpp"

namespace fracdyn {

// Compiled code rounds in its own way, so times this close count as one.
inline double time_margin(double t) { return 8 * epsilon * std::abs(t) + 1e-150; }

class TapeSearch {
public:
    TapeSearch(std::span<const double> constants, Monitor& monitor)
        : monitor_(monitor), bounds_(constants) {}

    // The states that tapes read. Both must outlive their use.
    void follow(const Piece& piece);
    void hold(std::span<const double> y);

    Interval bounds(const Tape& tape, Interval times);
    double value(const Tape& tape, double t) { return bounds_(tape, {t, t}, y_).low; }

    // The first time at which the tape is not `usual`, or infinity.
    double first_change(const Tape& tape, double usual, Interval times);

private:
    double bisect(const Tape& tape, double usual, Interval times, double& finest, double coarsest);

    Monitor& monitor_;
    Bounds bounds_;
    Bounds::States y_;
};

}  // namespace fracdyn

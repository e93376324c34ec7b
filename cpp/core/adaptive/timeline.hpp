// What a long step could miss in the way that f depends on time.
#pragma once

#include "core/adaptive/piece.hpp"
#include "core/monitor.hpp"
#include "core/systems/interval.hpp"

namespace fracdyn {

class Timeline {
public:
    Timeline(const System& system, std::span<const double> constants, const Settings& settings,
             Monitor& monitor);

    // Compiled code rounds in its own way, so f is kept this far from a switch.
    static double margin(double t);

    [[nodiscard]] bool has_switches() const { return !searches_.empty(); }

    // The first switch after the last one passed, if there is one up to `horizon`; else infinity.
    double next_switch(double horizon);
    void pass(double t);

    // Times within a step at which f may do something that the stages did not see.
    const std::vector<double>& suspects(Interval step, const Piece& piece, double widest_gap);

private:
    struct Search {
        const Tape* tape;
        double value = 0;
        double clear_until = -infinity;
        double found = -infinity;
    };

    struct Cell {
        double spread;  // of the bounds
        Interval times;
        double first;
        double last;
        bool operator<(const Cell& other) const {
            return std::pair(spread, times.high - times.low) <
                   std::pair(other.spread, other.times.high - other.times.low);
        }
    };

    Interval bounds(const Tape& tape, Interval times);
    double value(const Tape& tape, double t) { return bounds(tape, {t, t}).low; }
    double first_change(const Search& search, Interval times, double& finest, double coarsest);
    void look_for_pulses(const Tape& tape, Interval step);

    const System& system_;
    const Settings& settings_;
    Monitor& monitor_;
    Bounds bounds_;
    Bounds::States y_;
    std::vector<Search> searches_;
    std::vector<Cell> cells_;
    std::vector<double> suspects_;
};

}  // namespace fracdyn

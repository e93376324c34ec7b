// Turns accepted Radau steps into what the caller asked to keep.
#pragma once

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/adaptive/tableau.hpp"
#include "core/output/record.hpp"

namespace fracdyn::radau {

class Recorder {
public:
    Recorder(const Settings& settings, Member& member)
        : settings_(settings),
          member_(member),
          states_(std::ssize(member.orders)),
          transient_(settings.transient - settings.t0),
          early_(states_),
          late_(states_),
          last_(states_),
          record_(settings, member) {
        for (Index i = 0; i < states_; ++i) note_point(i, 0, member.initial[i]);
        keep_times(0, [&](Index i, double /*elapsed*/) { return member.initial[i]; });
        if (settings.every_step) {
            member.mesh.push_back(0);
            member.nodes.assign(member.initial.begin(), member.initial.begin() + states_);
        }
    }

    // A step from elapsed time `start`, where the state was y, to `end`.
    void record(double start, double end, const std::vector<double>& y,
                const std::vector<Stages>& increments) {
        const auto value = [&](Index i, double elapsed) {
            return y[i] + cubic(increments[i], (elapsed - start) / (end - start));
        };
        keep_times(end, value);
        // Two Gauss points integrate the cubic exactly.
        const double half = (end - std::max(start, transient_)) / 2;
        const double spread = half * std::numbers::inv_sqrt3;
        for (Index i = 0; i < states_; ++i) {
            // The extremes lie at an end, where the cubic turns, or where the transient ends.
            const auto [first, second] = turning_points(increments[i]);
            for (const double t :
                 {start + first * (end - start), start + second * (end - start), transient_}) {
                if (start < t && t < end) note_point(i, t, value(i, t));
            }
            note_point(i, end, y[i] + increments[i][2]);
            if (half <= 0) continue;
            late_[i].sum += half * (value(i, end - half - spread) + value(i, end - half + spread));
            if (settings_.extrema == 0) continue;
            for (const double before : {1.5, 1.0, 0.5, 0.0}) {
                record_.extrema.add(i, end - before * half, value(i, end - before * half));
            }
        }
        if (!settings_.every_step) return;
        member_.mesh.push_back(end);
        for (Index j = 0; j < 3; ++j) {
            for (Index i = 0; i < states_; ++i) member_.nodes.push_back(y[i] + increments[i][j]);
        }
    }

    void finish() {
        const double length = settings_.t1 - settings_.transient;
        for (Index i = 0; i < states_; ++i) {
            record_.summarise(i, last_[i], early_[i], late_[i], length);
        }
        record_.extrema.finish();
    }

private:
    // As shares of the step. They are NaN or infinite if there are none.
    static std::pair<double, double> turning_points(const Stages& increments) {
        const double ahead = cubic(increments, 1);
        const double behind = cubic(increments, -1);
        const double square = (ahead + behind) / 2;
        const double cube = (cubic(increments, 2) - 4 * square - (ahead - behind)) / 6;
        const double linear = ahead - square - cube;
        const double q =
            -(square + std::copysign(std::sqrt(square * square - 3 * cube * linear), square));
        return {q / (3 * cube), linear / q};
    }

    void note_point(Index i, double elapsed, double y) {
        last_[i] = y;
        (elapsed < transient_ ? early_ : late_)[i].merge({y, y, 0});
    }

    template <class Interpolant>
    void keep_times(double end, Interpolant value) {
        const std::vector<double>& times = settings_.times;
        Index& kept = member_.kept;
        for (; kept < std::ssize(times) && times[kept] - settings_.t0 <= end; ++kept) {
            for (Index i = 0; i < states_; ++i) {
                record_.keep(i, kept, value(i, times[kept] - settings_.t0));
            }
        }
    }

    const Settings& settings_;
    Member& member_;
    Index states_;
    double transient_;
    std::vector<Range<double>> early_;
    std::vector<Range<double>> late_;
    std::vector<double> last_;
    Record record_;
};

}  // namespace fracdyn::radau

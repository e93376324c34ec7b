// Notices a state that loses its digits below atol and then grows by itself, error and all.
#pragma once

#include "core/adaptive/step.hpp"

namespace fracdyn::FRACDYN_ISA {

class Regrowth {
public:
    struct Finding {
        Index state = -1;
        double tolerances = 10;  // the error that may have grown
        double time = 0;         // when that was largest; infinity if the growth was not followed
        std::vector<double> y;
        bool has_underflowed = false;
    };

    Regrowth(const Tolerance& tolerance, const Member& member)
        : tolerance_(tolerance),
          states_(member.orders.size()),
          point_(states_.size()),
          f_(states_.size()) {
        for (Index i = 0; i < std::ssize(states_); ++i) states_[i].is_new = member.initial[i] == 0;
    }

    // With a step that is about to be accepted.
    void note_errors(const Step& step, const Piece& piece) {
        any_lost_ = false;
        for (Index i = 0; i < tolerance_.own_states(); ++i) {
            State& state = states_[i];
            const double size = std::abs(piece.end[i]);
            // What a state gets wrong while it first leaves zero, its source soon outweighs.
            state.is_new &= size >= tolerance_.peak(i) || tolerance_.peak(i) < tolerance_.atol(i);
            state.grows = size > std::abs(piece.start[i]);
            if (state.is_new) continue;
            const double error = step.error_of(i) - 2 * tolerance_.noise(i);
            if (error > 3 * tolerance_.rtol() * step.size(i)) {
                state.lost = std::max(state.lost, std::min(error / step.size(i), 1.0));
            }
            if (size < Tolerance::vanishing) state.lost = 1;
            any_lost_ |= state.lost > 0;
        }
    }

    // Once it has been.
    void follow(Step& step, double h) {
        if (!any_lost_) return;
        const std::vector<double>& y = step.y();
        const auto is_hidden = [&](Index i) {
            return states_[i].lost > 0 && std::abs(y[i]) < 10 * tolerance_.allowed(i, 0) &&
                   y[i] != 0;
        };
        bool any_hidden = false;
        bool wants_probe = false;
        for (Index i = 0; i < std::ssize(states_); ++i) {
            if (is_hidden(i) && !std::exchange(any_hidden, true) &&
                step.stages().damps_growth(is_hidden)) {
                finding = {i, infinity, infinity, {}, finding.has_underflowed};
            }
            wants_probe |= has_vanished(i, y[i]) || (states_[i].grows && tolerances(i, y[i]) > 3);
        }
        if (wants_probe) probe(step, h);
    }

    void take_over(const Regrowth& other) {
        states_ = other.states_;
        finding = other.finding;
    }

    Finding finding;

private:
    struct State {
        double lost = 0;    // its relative error
        double growth = 0;  // the logarithm of what it would have gained since it underflowed
        bool is_new = false;
        bool grows = false;
    };

    [[nodiscard]] bool has_vanished(Index i, double y) const {
        return states_[i].lost > 0 && std::abs(y) < Tolerance::vanishing;
    }

    [[nodiscard]] double tolerances(Index i, double y) const {
        return states_[i].lost * std::abs(y) / tolerance_.allowed(i, std::abs(y));
    }

    // If halving the doubtful states about halves f, they grow by themselves and not from a source.
    void probe(Step& step, double h) {
        const std::vector<double>& y = step.y();
        constexpr double seed = 1e-200;
        for (Index i = 0; i < std::ssize(states_); ++i) {
            const bool is_small = states_[i].lost > 0 && !states_[i].is_new && states_[i].grows &&
                                  std::abs(y[i]) < 1e4 * tolerance_.atol(i) / states_[i].lost;
            point_[i] = has_vanished(i, y[i]) ? seed : is_small ? y[i] / 2 : y[i];
        }
        const bool is_changed = point_ != y;
        if (is_changed && !step.stages().rhs(step.time(1), point_, f_)) return;
        for (Index i = 0; i < std::ssize(states_); ++i) {
            State& state = states_[i];
            if (has_vanished(i, y[i])) {
                const double rate = f_[i] / seed;
                state.growth += rate > 0 && rate < 1e50 ? h * rate : 0;
                if (state.growth > 600) finding = {i, infinity, infinity, {}, true};
            } else if (point_[i] != y[i] && tolerances(i, y[i]) > 3 &&
                       !(f_[i] / step.f()[i] < 0.75)) {
                state.lost = 0;
            } else if (tolerances(i, y[i]) > 1.1 * finding.tolerances) {
                finding = {i, tolerances(i, y[i]), step.time(1), y, false};
            }
        }
    }

    const Tolerance& tolerance_;
    std::vector<State> states_;
    std::vector<double> point_;
    std::vector<double> f_;
    bool any_lost_ = false;
};

}  // namespace fracdyn::FRACDYN_ISA

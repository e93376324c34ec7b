// The unit of speed: a step of recovery_harvest with no memory, by Heun's method. A PECE step
// makes the same two evaluations, and adds its history sums.
#include <array>

namespace {

using State = std::array<double, 3>;

// The default parameters are constants here, which favours the floor.
State slope(const State& y) {
    const auto [S, I, P] = y;
    const double hunted = 0.3 * S * P / (0.2 + S);
    const double infected = 0.3 * S * I;
    const double eaten = 0.6 * I * P;
    return {2 * S * (1 - S * 0.02) - infected + 0.01 * I - 0.8 * S - hunted,
            infected - eaten - 0.99 * I, 0.4 * hunted + (0.15 * eaten - 0.22 * P)};
}

}  // namespace

extern "C" double heun(long steps, double h) {
    State y{2, 0.5, 1};
    for (long n = 0; n < steps; ++n) {
        const State before = slope(y);
        State guess;
        for (int i = 0; i < 3; ++i) guess[i] = y[i] + h * before[i];
        const State after = slope(guess);
        for (int i = 0; i < 3; ++i) y[i] = (y[i] + h / 2 * before[i]) + h / 2 * after[i];
    }
    return y[0] + y[1] + y[2];
}

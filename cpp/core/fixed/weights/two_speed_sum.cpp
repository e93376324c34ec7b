#include "core/fixed/weights/two_speed_sum.hpp"

#include <algorithm>
#include <cmath>

namespace fracdyn {
namespace {

// Of the logarithms of the rates. The error of the trapezoid rule is near exp(-pi^2 / spacing).
constexpr double spacing = 0.32;
// The first rate that is left out, exp(fast_terms * spacing) times this, has died by shortest_time.
constexpr double slowest_fast_rate = 0.0185;

class Interpolation {
public:
    explicit Interpolation(std::span<const Term> proxies) : proxies_(proxies) {
        for (Index g = 0; g < proxy_terms; ++g) {
            scales_[g] = 1 / (product_without(g, proxies[g].rate) * half_decay(proxies[g].rate));
        }
    }

    // About the middle of the window, which halves the range that must be interpolated.
    [[nodiscard]] SlowTerm link(const Term& term) const {
        SlowTerm slow{term.rate, {}, {}};
        const double decay = half_decay(term.rate);
        for (Index g = 0; g < proxy_terms; ++g) {
            slow.from_proxy[g] = product_without(g, term.rate) * scales_[g] * decay;
            slow.to_proxy[g] = slow.from_proxy[g] * term.weight / proxies_[g].weight;
        }
        return slow;
    }

private:
    static double half_decay(double rate) { return std::exp(-rate * window_steps / 2); }

    [[nodiscard]] double product_without(Index skipped, double rate) const {
        double product = 1;
        for (Index g = 0; g < proxy_terms; ++g)
            product *= g == skipped ? 1 : rate - proxies_[g].rate;
        return product;
    }

    std::span<const Term> proxies_;
    std::array<double, proxy_terms> scales_{};
};

}  // namespace

TwoSpeedSum::TwoSpeedSum(double order, double longest) {
    if (order == 1) {
        terms[proxy_terms] = {0, 1};
        return;
    }
    const RateLadder ladder(order, spacing, slowest_fast_rate);
    std::ranges::copy(ladder.all_below(0), terms.begin());
    for (Index rung = 0; rung < fast_terms; ++rung) terms[proxy_terms + rung] = ladder.at(rung);

    const Interpolation interpolation({terms.data(), proxy_terms});
    const double lowest = std::floor(std::log(slow_limit / longest / slowest_fast_rate) / spacing);
    const Index first = std::min(static_cast<Index>(lowest), Index{0});
    for (const Term& term : ladder.all_below(first)) slow.push_back(interpolation.link(term));
    for (Index rung = first; rung < 0; ++rung) slow.push_back(interpolation.link(ladder.at(rung)));
}

}  // namespace fracdyn

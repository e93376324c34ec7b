// The built-in models, each written once for every number type: doubles, packs of lanes, dual
// numbers for the Jacobian, and symbols that print the equations.
//
// `x * (1 / k)` keeps a division off the path from one step to the next, and prints as x/k. A
// saturating rate is divided first and multiplied by the predators last, which shortens it too.
#pragma once

#include <array>
#include <tuple>

namespace fracdyn::models {

struct PreyRefuge {
    static constexpr const char* name = "prey_refuge";
    static constexpr std::array states{"u", "v", "w"};
    static constexpr std::array parameters{"r",     "k",     "b",  "a1", "a2",
                                           "theta", "gamma", "c1", "c2", "e"};

    template <class State, class Parameters>
    [[gnu::always_inline]] static State rhs(const State& state, const Parameters& values) {
        const auto& [u, v, w] = state;
        const auto& [r, k, b, a1, a2, theta, gamma, c1, c2, e] = values;
        const auto hunted = a1 * (1 - theta) * u * w / (1 + gamma * (1 - theta) * u);
        const auto infected = b * u * v;
        const auto eaten = a2 * v * w;
        return {r * u * (1 - u * (1 / k)) - infected - hunted, infected - eaten - c1 * v,
                e * eaten - c2 * w + e * hunted};
    }
};

struct SaturatedPredation {
    static constexpr const char* name = "saturated_predation";
    static constexpr std::array states{"s", "i", "p"};
    static constexpr std::array parameters{"r", "alpha", "a", "d1", "theta", "d2", "c"};

    template <class State, class Parameters>
    [[gnu::always_inline]] static State rhs(const State& state, const Parameters& values) {
        const auto& [s, i, p] = state;
        const auto& [r, alpha, a, d1, theta, d2, c] = values;
        const auto hunted = alpha * s * p / (a + s);
        const auto eaten = theta * i * p / (a + i);
        return {r * s * (1 - s - i) - i * s - hunted, i * s - d1 * i - eaten,
                c * eaten - d2 * p + c * hunted};
    }
};

struct VaccinationHarvest {
    static constexpr const char* name = "vaccination_harvest";
    static constexpr std::array states{"x", "y", "z"};
    static constexpr std::array parameters{"p", "q", "r", "h", "u", "v", "w", "phi"};

    template <class State, class Parameters>
    [[gnu::always_inline]] static State rhs(const State& state, const Parameters& values) {
        const auto& [x, y, z] = state;
        const auto& [p, q, r, h, u, v, w, phi] = values;
        const auto infected = v * (1 - phi) * y * z;
        return {q * x * y - p * x - r * (1 - phi) * x * z, h * y - u * x * y - infected,
                (h - w) * z - u * x * z + infected};
    }
};

struct AlleeRefuge {
    static constexpr const char* name = "allee_refuge";
    static constexpr std::array states{"x", "y", "z"};
    static constexpr std::array parameters{"xi",    "beta",  "epsilon", "eta",
                                           "gamma", "theta", "omega",   "delta"};

    template <class State, class Parameters>
    [[gnu::always_inline]] static State rhs(const State& state, const Parameters& values) {
        const auto& [x, y, z] = state;
        const auto& [xi, beta, offset, eta, gamma, theta, omega, delta] = values;
        const auto infected = beta * x * y / (1 + eta * x);
        return {x * (1 - x - y) - xi * x / (x + offset) - infected,
                infected - (gamma + (1 - theta) * z) * y, (omega * (1 - theta) * y - delta) * z};
    }
};

struct RecoveryHarvest {
    static constexpr const char* name = "recovery_harvest";
    static constexpr std::array states{"S", "I", "P"};
    static constexpr std::array parameters{"M",  "K",  "R", "B1", "B2", "F1", "F2",
                                           "E1", "E2", "C", "D1", "D2", "A",  "H"};

    template <class State, class Parameters>
    [[gnu::always_inline]] static State rhs(const State& state, const Parameters& values) {
        const auto& [S, I, P] = state;
        const auto& [M, K, R, B1, B2, F1, F2, E1, E2, C, D1, D2, A, H] = values;
        const auto hunting = B1 * S / (R + S);
        const auto infected = A * S * I;
        return {(M - D1 * H - M / K * S) * S + C * I - infected - hunting * P,
                infected - (B2 * P + (C + F1 + D2 * H)) * I,
                (E2 * B2 * I - F2) * P + E1 * P * hunting};
    }
};

using All =
    std::tuple<PreyRefuge, SaturatedPredation, VaccinationHarvest, AlleeRefuge, RecoveryHarvest>;
inline constexpr int count = std::tuple_size_v<All>;

template <int First = 0, class Visitor>
auto visit(int index, Visitor visitor) {
    if constexpr (First + 1 < count) {
        if (index != First) return visit<First + 1>(index, visitor);
    }
    return visitor(std::tuple_element_t<First, All>{});
}

}  // namespace fracdyn::models

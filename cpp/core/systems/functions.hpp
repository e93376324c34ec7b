// The built-in models behind function pointers.
#pragma once

#include "core/systems/dual.hpp"
#include "core/systems/published.hpp"

namespace fracdyn::FRACDYN_ISA {

template <class Model, class Value>
void model_rhs(double /*t*/, const double* y, double* out, const void* data) {
    using State = std::array<Value, Model::states.size()>;
    using Parameters = std::array<Value, Model::parameters.size()>;
    const State f =
        Model::rhs(*reinterpret_cast<const State*>(y), *static_cast<const Parameters*>(data));
    // One store a value: a wide load of narrow stores, or the reverse, would stall the caller.
    for (std::size_t i = 0; i < f.size(); ++i) reinterpret_cast<volatile Value*>(out)[i] = f[i];
}

template <class Model>
void model_jacobian(double /*t*/, const double* y, double* out, const void* data) {
    constexpr std::size_t size = Model::states.size();
    using Parameters = std::array<double, Model::parameters.size()>;
    std::array<Dual<size>, size> point;
    for (std::size_t i = 0; i < size; ++i) {
        point[i].value = y[i];
        point[i].gradient[i] = 1;
    }
    for (const Dual<size>& row : Model::rhs(point, *static_cast<const Parameters*>(data))) {
        for (const double slope : row.gradient) *out++ = slope;
    }
}

inline System builtin_system(int index) {
    return models::visit(index, [index]<class Model>(Model /*model*/) {
        return System{.states = Model::states.size(),
                      .rhs = model_rhs<Model, double>,
                      .jacobian = model_jacobian<Model>,
                      .lane_rhs = model_rhs<Model, Pack>,
                      .stage_rhs = model_rhs<Model, Pack>,
                      .constants = Model::parameters.size(),
                      .builtin = index};
    });
}

}  // namespace fracdyn::FRACDYN_ISA

// The core's entry point. It shares nothing between calls, so any number of threads may use it.
#pragma once

#include "core/simd/kernels.hpp"

namespace fracdyn {

// Runs every member. With `side_by_side`, members fill the vector lanes where the method allows.
void run_members(const Kernels& kernels, const System& system, const Settings& settings,
                 std::span<Member> members, bool side_by_side, Monitor& monitor);

}  // namespace fracdyn

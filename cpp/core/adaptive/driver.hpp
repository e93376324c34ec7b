// Solves to a tolerance: Radau IIA on the exponential form of the kernel, after Guglielmi and
// Hairer (arXiv 2506.04188).
#pragma once

#include "core/monitor.hpp"

namespace fracdyn {

void run_radau(const System& system, const Settings& settings, Member& member, Monitor& monitor);

}  // namespace fracdyn

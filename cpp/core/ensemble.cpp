#include "core/ensemble.hpp"

#include <algorithm>
#include <stdexcept>

namespace fracdyn {

void run_members(const Kernels& kernels, const System& system, const Settings& settings,
                 std::span<Member> members, bool side_by_side, Monitor& monitor) {
    const bool exponential =
        settings.method != Method::radau && settings.history == HistoryKind::exponential;
    for (const Member& member : members) {
        if (exponential && std::ranges::max(member.orders) > 2) {
            throw std::invalid_argument("the exponential history cannot serve this run");
        }
    }
    // Other people's code keeps the floating-point mode that it expects.
    const FloatMode mode(FloatMode::current() |
                         (system.foreign == nullptr ? FloatMode::flush_subnormals : 0));
    const bool is_explicit = settings.method == Method::pece || settings.method == Method::euler;
    const bool packs = side_by_side && exponential && system.lane_rhs != nullptr &&
                       (is_explicit || system.states <= largest_small_system);
    const Index group = packs ? kernels.width : 1;
    for (Index first = 0; first < std::ssize(members); first += group) {
        const Index count = std::min(group, std::ssize(members) - first);
        monitor.begin_members(count);
        if (packs) {
            kernels.run_fixed_pack(system, settings, members.subspan(first, count), monitor);
        } else if (settings.method == Method::radau) {
            kernels.run_adaptive(system, settings, members[first], monitor);
        } else {
            kernels.run_fixed(system, settings, members[first], monitor);
        }
    }
}

}  // namespace fracdyn

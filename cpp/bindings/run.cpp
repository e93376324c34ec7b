#include <algorithm>

#include "bindings/user_system.hpp"
#include "core/ensemble.hpp"
#include "core/fixed/grid.hpp"

namespace fracdyn::bindings {
namespace {

// The inputs and results of a batch of members. Each array has one row a member.
class Batch {
public:
    Batch(Settings settings, Array parameters, Array orders, Array initial)
        : settings_(std::move(settings)),
          parameters_(std::move(parameters)),
          orders_(std::move(orders)),
          initial_(std::move(initial)) {
        const Index count = orders_.shape(0);
        const Index states = orders_.shape(1);
        if (count == 0 || parameters_.shape(0) != count || initial_.shape(0) != count ||
            initial_.shape(2) != states) {
            throw py::value_error("the arrays of a batch do not fit each other");
        }
        Index kept = std::ssize(settings_.times);
        if (settings_.every_step && settings_.method != Method::radau) {
            kept = Grid{settings_.t0, settings_.h}.end(settings_.t1).step + 1;
        }
        trajectory = Array({count, states, kept});
        summary = blank({count, summary_rows, states});
        extrema = blank({count, Index{2}, states, settings_.extrema});
        members.resize(count);
        for (Index m = 0; m < count; ++m) {
            Member& member = members[m];
            member.parameters = row(parameters_.data(), parameters_, m);
            member.orders = row(orders_.data(), orders_, m);
            member.initial = row(initial_.data(), initial_, m);
            member.trajectory = row(trajectory.mutable_data(), trajectory, m);
            member.summary = row(summary.mutable_data(), summary, m);
            member.extrema = row(extrema.mutable_data(), extrema, m);
        }
    }

    void run(const py::object& system, const std::string& instruction_set, bool side_by_side,
             const py::object& poll) {
        instruction_set_ = instruction_set;
        Monitor monitor([&poll](double done) {
            const py::gil_scoped_acquire acquire;
            if (PyErr_CheckSignals() != 0) throw py::error_already_set();
            if (!poll.is_none()) poll(done);
        });
        auto* user = py::isinstance<UserSystem>(system) ? system.cast<UserSystem*>() : nullptr;
        const System& view = user != nullptr ? user->view(monitor) : system.cast<const System&>();
        if (view.states != orders_.shape(1))
            throw py::value_error("the batch does not fit the system");
        std::optional<py::gil_scoped_release> release;
        if (user == nullptr || !user->needs_gil()) release.emplace();
        run_members(kernels_named(instruction_set), view, settings_, members, side_by_side,
                    monitor);
        release.reset();
        if (user != nullptr && members[0].status != Status::finished)
            user->rhs.raise_recent_failure();
    }

    template <class Field>
    [[nodiscard]] py::array_t<Index> column(Field field) const {
        py::array_t<Index> result(std::ssize(members));
        std::ranges::transform(members, result.mutable_data(), [&](const Member& member) {
            return static_cast<Index>(std::invoke(field, member));
        });
        return result;
    }

    static Batch of_one(Settings settings, Array parameters, const std::vector<double>& orders,
                        const std::vector<std::vector<double>>& rows) {
        const Index states = std::ssize(orders);
        Array initial({Index{1}, std::ssize(rows), states});
        for (Index k = 0; k < std::ssize(rows); ++k)
            std::copy_n(rows[k].begin(), std::min(states, std::ssize(rows[k])),
                        initial.mutable_data(0, k));
        return {std::move(settings), std::move(parameters),
                Array({Index{1}, states}, orders.data()), std::move(initial)};
    }

    // The first member's times, states, orders and counts, and whether nothing is to be said of it.
    [[nodiscard]] py::tuple outcome() const {
        const Member& member = members[0];
        const Index states = std::ssize(member.orders);
        const bool is_sampled = settings_.every_step && settings_.method == Method::radau;
        const Index count = is_sampled ? std::ssize(member.samples) / (states + 1) : member.kept;
        const bool is_whole = !is_sampled && count == trajectory.shape(2);
        Array t(count);
        Array y = is_whole ? Array({states, count}, trajectory.data(), trajectory)
                           : Array({states, count});
        double* const times = t.mutable_data();
        for (Index n = 0; n < count; ++n) {
            // Apart, so that they round as NumPy's t0 + n*h does.
            const volatile double elapsed = static_cast<double>(n) * settings_.h;
            times[n] = is_sampled ? member.samples[n * (states + 1)] : settings_.t0 + elapsed;
        }
        if (!is_sampled && count > 0 && member.status == Status::finished)
            times[count - 1] = settings_.t1;
        for (Index i = 0; i < states && !is_whole; ++i) {
            double* const row = y.mutable_data() + i * count;
            for (Index n = 0; n < count; ++n) {
                row[n] = is_sampled ? member.samples[n * (states + 1) + 1 + i]
                                    : member.trajectory[i * trajectory.shape(2) + n];
            }
        }
        const bool went_negative =
            settings_.nonnegative && std::ranges::min(member.summary.last(2 * states)) < 0;
        return py::make_tuple(t, y, Array(states, member.orders.data()),
                              py::make_tuple(instruction_set_, member.steps, member.rejected,
                                             member.evaluations, member.jacobians),
                              member.status == Status::finished &&
                                  member.doubt.kind == Doubt::none && member.unconverged == 0 &&
                                  !went_negative);
    }

    Array trajectory;
    Array summary;
    Array extrema;
    std::vector<Member> members;

private:
    static Array blank(const std::vector<Index>& shape) {
        Array array(shape);
        std::fill_n(array.mutable_data(), array.size(), not_a_number);
        return array;
    }

    template <class Item>
    static std::span<Item> row(Item* data, const Array& array, Index index) {
        const Index length = array.size() / array.shape(0);
        return {data + index * length, data + (index + 1) * length};
    }

    Settings settings_;
    Array parameters_;
    Array orders_;
    Array initial_;
    std::string instruction_set_;
};

Array to_array(const std::vector<double>& values) {
    return Array(std::ssize(values), values.data());
}

}  // namespace

void bind_run(py::module_& module) {
    py::class_<Member>(module, "Member")
        .def_property_readonly("status", [](const Member& m) { return static_cast<int>(m.status); })
        .def_readonly("time_reached", &Member::time_reached)
        .def_readonly("steps", &Member::steps)
        .def_readonly("unconverged", &Member::unconverged)
        .def_property_readonly("doubt",
                               [](const Member& m) {
                                   return std::tuple(static_cast<int>(m.doubt.kind), m.doubt.state,
                                                     m.doubt.time);
                               })
        .def_property_readonly("polynomials",
                               [](const Member& m) { return to_array(m.polynomials); });
    py::class_<Batch>(module, "Batch")
        .def(py::init<Settings, Array, Array, Array>())
        .def_static("of_one", &Batch::of_one)
        .def("outcome", &Batch::outcome)
        .def("run", &Batch::run)
        .def_readonly("trajectory", &Batch::trajectory)
        .def_readonly("summary", &Batch::summary)
        .def_readonly("extrema", &Batch::extrema)
        .def_property_readonly("status", [](const Batch& b) { return b.column(&Member::status); })
        .def_property_readonly(
            "doubt",
            [](const Batch& b) { return b.column([](const Member& m) { return m.doubt.kind; }); })
        .def_property_readonly("kept", [](const Batch& b) { return b.column(&Member::kept); })
        .def_property_readonly(
            "first", [](const Batch& batch) -> const Member& { return batch.members[0]; });
}

}  // namespace fracdyn::bindings

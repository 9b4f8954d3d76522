"""An exchange with the whole fleet before the first round, as when a task shares statistics of its data."""

from dataclasses import replace

from fedltsat.orbital.network.faults import Conditions
from fedltsat.orbital.schedule.controller import Controller
from fedltsat.orbital.schedule.events import EventQueue, Kind
from fedltsat.orbital.schedule.exchange import SENDING_TO_SPACE, Exchange, Payload, Round
from fedltsat.orbital.schedule.sums import send_sums


def exchange_once(controller: Controller, bytes_up: int, bytes_summed: int, bytes_down: int) -> Round:
    """Every satellite reports, and then all get one broadcast. It is round 0, and no fault strikes it."""
    courier, start_ms, everyone = controller.courier, controller.now_ms, range(len(controller.plan.satellites))
    faults, courier.faults = courier.faults, replace(courier.faults, loss=0.0, outages={})
    reports = [Exchange(satellite, 0, start_ms, start_ms, start_ms, size=bytes_up) for satellite in everyone]
    if controller.sum_in_orbit:
        send_sums(courier, reports, lambda members: min(bytes_summed, bytes_up * len(members)), Conditions())
    else:
        for report in reports:
            courier.send_update(report, Conditions())
    last = max(reports, key=lambda report: report.arrived_ms)

    courier.outlook.move_to(last.arrived_ms)
    legs = courier.route_models(last.arrived_ms, dict.fromkeys(everyone, Payload(bytes_down, None)), frozenset())
    hops = {hop for leg in legs.values() for hop in leg.hops}
    courier.record(hops, hops)
    end_ms = last.arrived_ms
    if slowest := max(legs.values(), key=lambda leg: leg.hops[-1].end_ms, default=None):
        end_ms = slowest.hops[-1].end_ms
        last.spend(SENDING_TO_SPACE, end_ms - last.arrived_ms, slowest.waiting_ms, slowest.charging_ms)

    courier.faults, controller.events = faults, EventQueue()
    controller.now_ms, controller.round_number, controller.spent_ms = end_ms, 0, last.spent_ms
    controller.events.push(end_ms, Kind.PICK)
    return controller.end_round(cut_short=True)

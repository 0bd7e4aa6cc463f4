"""Devices to compile for: the vendors' own, and small ones with unusual rules."""

from functools import cache

import cirq
import cirq_ionq
import cirq_pasqal
import networkx as nx
from cirq_aqt.aqt_device import get_aqt_device

from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.backends.simulators import load_processor


class Line(cirq.Device):
    """Qubits in a row, which names no gate set and takes only these gates."""

    def __init__(self, size, *gates):
        self.gates = cirq.Gateset(*gates, cirq.MeasurementGate, unroll_circuit_op=False)
        self.graph = nx.path_graph(cirq.LineQubit.range(size))

    @property
    def metadata(self):
        return cirq.DeviceMetadata(self.graph.nodes, self.graph)

    def validate_operation(self, operation):
        coupled = len(operation.qubits) == 1 or self.graph.has_edge(*operation.qubits[:2])
        if operation not in self.gates or not coupled:
            raise ValueError(f"no {operation}")


class OneWay(Line):
    def validate_operation(self, operation):
        super().validate_operation(operation)
        assert list(operation.qubits) == sorted(operation.qubits, reverse=True)


DEVICES = {
    "aqt": get_aqt_device(8)[0],
    "ionq": cirq_ionq.IonQAPIDevice(8),
    "pasqal": cirq_pasqal.PasqalVirtualDevice(1.1, cirq_pasqal.TwoDQubit.square(3)),
    "cnot line": Line(8, cirq.CNOT, cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate),
    "one way": OneWay(8, cirq.CNOT, cirq.Ry, cirq.Rz),
    "x and z": Line(8, cirq.CZ, cirq.Rx, cirq.Rz),
    "cz line": Line(8, cirq.CZ, cirq.PhasedXZGate),
    "anything": cirq.UNCONSTRAINED_DEVICE,
}


@cache
def hardware(name, size):
    return Hardware(
        name, *((DEVICES[name], None) if name in DEVICES else load_processor(name)), size
    )

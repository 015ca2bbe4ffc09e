"""Everything that a scenario takes from files, but for the values that its expressions ask for."""

from dataclasses import dataclass

import numpy as np

from epiplan.arrays import Floats, Integers
from epiplan.errors import InputError
from epiplan.inputs.areas import Areas, build_areas
from epiplan.inputs.contacts import read_contacts
from epiplan.inputs.files import Files
from epiplan.inputs.geography.regions import Regions
from epiplan.inputs.idle_weights import warn_of_idle_weights
from epiplan.inputs.networks import Network, build_network
from epiplan.inputs.overlays import Overlay, build_counts, build_coverage
from epiplan.inputs.region_files import read_regions
from epiplan.scenario.loading import Scenario


@dataclass(frozen=True, eq=False)
class Inputs:
    """A scenario's regions and what lies on them. Warnings and hashes are in `files`."""

    regions: Regions
    groups: tuple[str, ...]
    areas: dict[str, Areas]
    matrices: dict[str, Floats]  # of contacts, by the names of their functions
    networks: dict[str, Network]
    overlays: dict[str, Overlay]
    files: Files

    def area_named(self, reference: str) -> Integers | None:
        """The regions of the area with this name, unless a region has it."""
        if self.regions.matcher.candidates(reference):
            return None
        for areas in self.areas.values():
            if len(found := areas.matcher.candidates(reference)) == 1:
                return np.flatnonzero(areas.of == found[0])
        return None

    def members(self, reference: str, place: str) -> Integers:
        """The region with this id or name, or else the regions of that area."""
        area = self.area_named(reference)
        return np.array([self.regions.index(reference, place)]) if area is None else area


def matrix_key(name: str) -> str:
    return "groups.contacts" if name == "contacts" else f"groups.matrices.{name}"


def gather(scenario: Scenario) -> Inputs:
    """Read a scenario's files."""
    spec, place = scenario.spec, scenario.place
    if both := sorted(spec.coverage.keys() & spec.counts.keys()):
        raise InputError(f"{place(f'counts.{both[0]}')}: [coverage] has this name too. Rename one.")
    files = Files(scenario.folder, spec.tables, scenario.reach)
    regions = read_regions(spec.regions, files, place("regions"))
    groups = tuple(spec.groups.names) if spec.groups else ()
    areas = {n: build_areas(area.column, regions, files, place(f"areas.{n}.column")) for n, area in spec.areas.items()}
    matrices = {}
    if spec.groups:
        for name, matrix in {"contacts": spec.groups.contacts, **spec.groups.matrices}.items():
            if matrix is not None:
                matrices[name] = read_contacts(matrix, spec.groups, files, place(matrix_key(name)))
    networks = {
        name: build_network(network, regions, files, place(f"networks.{name}"))
        for name, network in spec.networks.items()
    }
    for name, network in networks.items():
        warn_of_idle_weights(scenario, name, network, files)
    overlays = {
        name: build_coverage(layer, regions, files, place(f"coverage.{name}")) for name, layer in spec.coverage.items()
    }
    for name, counted in spec.counts.items():
        overlays[name] = build_counts(counted, regions, files, place(f"counts.{name}"))
    return Inputs(regions, groups, areas, matrices, networks, overlays, files)

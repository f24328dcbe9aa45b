"""The parts of a simulation, built from requests."""

import dataclasses

from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.engines.monte_carlo.group import SimulationGroup
from pricing_core.engines.monte_carlo.rounds import SimulationPlan
from pricing_core.valuation.pricing import resolve_request


def bond_of(data):
    return resolve_request(PricingRequest.model_validate(data))


def under_plain_rule(bond):
    """The same bond, with a subclass of its trigger, for which no engine has a fast method."""
    trigger = bond.contract.trigger
    plain = type("Plain", (type(trigger),), {})(**vars(trigger))
    return dataclasses.replace(bond, contract=dataclasses.replace(bond.contract, trigger=plain))


def group_of(data, tables=None, detailed=False, bonds=None):
    """The group of one request's bond, or of other `bonds` under its engine settings."""
    settings = PricingRequest.model_validate(data).engine
    return SimulationGroup(bonds or [bond_of(data)], settings, InMemory(tables or {}), detailed)


def sampler_of(data, tables=None):
    return group_of(data, tables).simulations[0].sampler


def results_of(group):
    """Run a detailed group, and give each of its bonds' results."""

    def finish(found):
        return [found[0].result(bond) for bond in range(len(group.bonds))]

    return execute(SimulationPlan([group], group.simulations[0].settings, finish), threads=1)

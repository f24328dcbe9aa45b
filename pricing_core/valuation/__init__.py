"""From a pricing request to its result: the price, the risk metrics and the warnings."""

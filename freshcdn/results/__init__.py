"""What a run found: typed records, the counts behind them, their intervals and the verdict."""

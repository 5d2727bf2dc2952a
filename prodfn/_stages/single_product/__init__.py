"""What the families with one output share.

model                    the fitted model: productivity, predictions, elasticities and forecasts
productivity_influence   how the fit's sampling error reaches productivity
returns                  imposed returns to scale, and their check
"""

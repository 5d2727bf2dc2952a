from .glz import MaterialsResults as CCLResults

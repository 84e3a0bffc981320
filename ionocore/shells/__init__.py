"""The layers: shells of local detail, fitted to what the degree-15 map leaves over."""

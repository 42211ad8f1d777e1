"""The many ways to write a gas's name."""

import re

from opftir.gases.molecules import MOLECULES

SYNONYMS = {molecule.formula.lower(): molecule.name for molecule in MOLECULES.values()} | {
    "2-butanone": "butanone",
    "chcl3": "chloroform",
    "ethene": "ethylene",
    "ether": "diethyl-ether",
    "isopropanol": "2-propanol",
    "methyl-ethyl-ketone": "butanone",
    "methylene-chloride": "dichloromethane",
    "methylmethacrylate": "methyl-methacrylate",
    "tetrachloroethene": "tetrachloroethylene",
    "trichloroethene": "trichloroethylene",
    "trichloromethane": "chloroform",
    "water-vapor": "water",
    "water-vapour": "water",
}


def plain_name(name: str) -> str:
    """One spelling for all of a gas's names: "Sulphur hexafluoride" and "SF6" give the same."""
    plain = "-".join(re.findall(r"[^\s,_()-]+", name.casefold())).replace("sulph", "sulf")
    return SYNONYMS.get(plain, plain)

"""The response to each stimulus: spectra, frequency tags, codes and brief stimuli."""

from sidelong.analysis.general.responses.codes import CODES
from sidelong.analysis.general.responses.evoked import EVOKED
from sidelong.analysis.general.responses.lateral import LATERAL
from sidelong.analysis.general.responses.phases import PHASES
from sidelong.analysis.general.responses.signal_to_noise import SPECTRA
from sidelong.analysis.general.responses.tags import TAGS

RESPONSES = (SPECTRA, TAGS, PHASES, CODES, EVOKED, LATERAL)

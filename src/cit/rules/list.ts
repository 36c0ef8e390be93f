import { mayStartEmpty, startsEmpty, unseededUpgrade } from "./abandoned_data.ts";
import { brokenLink } from "./broken_link.ts";
import { composeLimits, composePort, composeVolume } from "./documented.ts";
import { doubtfulHealth, failingHealthcheck, lostHealthPath, missingHealthcheck } from "./health.ts";
import { logError } from "./log_error.ts";
import { deletedData, replacedData } from "./lost_data.ts";
import { notFound } from "./not_found.ts";
import { earlyChown, secondOwner, wrongOwner } from "./owners.ts";
import { changedPage, emptyPage, pageError, stackTrace, wrongPage } from "./pages.ts";
import { lostPort, onlyLoopback, silentPort } from "./ports.ts";
import { foreignPrograms, lostCaStore, lostLibrary, lostProgram, unloadableProgram } from "./programs.ts";
import type { Rule } from "./rule.ts";
import { uncheckedServices, unrepeatableJob, unsteadyService } from "./services.ts";
import { exits, idle, lapse, lateReady, lostApp, lostCleanStop, neverReady, uncleanStop } from "./start.ts";
import { closedFolder, uncheckedAccess, unreadable, unreadImage } from "./unreadable.ts";
import { dataOutsideVolumes, leftVolume, unsavedData } from "./unsaved_data.ts";
import { leftSeries, lostVersion } from "./version.ts";

/** Every rule, under its heading in the manual. */
export const RULES: Readonly<Record<string, readonly Rule[]>> = {
  "Starting and stopping": [
    exits,
    neverReady,
    lateReady,
    notFound,
    idle,
    lostApp,
    lapse,
    unsteadyService,
    uncheckedServices,
    uncleanStop,
    lostCleanStop,
    unrepeatableJob,
    logError,
  ],
  "Who may read and write": [wrongOwner, secondOwner, earlyChown, closedFolder, unreadable, uncheckedAccess],
  "Missing parts": [foreignPrograms, unloadableProgram, lostLibrary, lostProgram, lostCaStore, unreadImage],
  "Ports and health": [
    onlyLoopback,
    silentPort,
    lostPort,
    doubtfulHealth,
    lostHealthPath,
    failingHealthcheck,
    missingHealthcheck,
  ],
  "Versions": [leftSeries, lostVersion],
  "Pages": [wrongPage, changedPage, pageError, stackTrace, emptyPage, brokenLink],
  "Data": [
    startsEmpty,
    deletedData,
    leftVolume,
    unsavedData,
    mayStartEmpty,
    replacedData,
    dataOutsideVolumes,
    unseededUpgrade,
  ],
  "The compose file": [composeLimits, composePort, composeVolume],
};

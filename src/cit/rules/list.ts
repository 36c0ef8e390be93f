import { startsEmpty } from "./abandoned_data.ts";
import { composeLimits, composePort, composeVolume } from "./documented.ts";
import { lostParts } from "./equipment.ts";
import { doubtfulHealth, failingHealthcheck } from "./health.ts";
import { logError } from "./log_error.ts";
import { deletedData } from "./lost_data.ts";
import { secondOwner, wrongOwner } from "./owners.ts";
import { brokenLink, changedPage } from "./pages.ts";
import { lostPort, silentPort } from "./ports.ts";
import type { Rule } from "./rule.ts";
import { uncheckedServices, unsteadyService } from "./services.ts";
import { exits, foreignPrograms, idle, lapse, lateReady, lostCleanStop, uncleanStop } from "./start.ts";
import { dataOutsideVolumes, unseededUpgrade } from "./stray_data.ts";
import { unreadable } from "./unreadable.ts";

/** Every rule, under its heading in the manual. */
export const RULES: Readonly<Record<string, readonly Rule[]>> = {
  "Starting and stopping": [
    exits,
    lateReady,
    idle,
    lapse,
    unsteadyService,
    uncheckedServices,
    uncleanStop,
    lostCleanStop,
    logError,
  ],
  "Who may read and write": [wrongOwner, secondOwner, unreadable],
  "Missing parts": [foreignPrograms, lostParts],
  "Ports and health": [silentPort, lostPort, doubtfulHealth, failingHealthcheck],
  "Pages": [changedPage, brokenLink],
  "Data": [startsEmpty, deletedData, dataOutsideVolumes, unseededUpgrade],
  "The compose file": [composeLimits, composePort, composeVolume],
};

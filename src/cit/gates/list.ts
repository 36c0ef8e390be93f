import type { Spec } from "../../runtime/spec.ts";
import { commandGate } from "./command.ts";
import type { Gate } from "./gate.ts";
import { healthGate } from "./health.ts";
import { FIRST_OWNER, ownershipGate, rechownGate } from "./ownership.ts";
import { portGate } from "./port.ts";
import { builtInReadyGate, explicitReadyGate } from "./ready.ts";
import { runningGate } from "./running.ts";
import { servicesGate } from "./services.ts";
import { shellGate } from "./shell.ts";
import { checkGate, seedGate } from "./steps.ts";

/** The gates of a spec, in order. Each mode holds those of the modes below it. */
export function gatesFor(spec: Spec, screenshot?: Gate): Gate[] {
  const { mode, port, udpPort, ready, health, seed = [], checks = [], puid } = spec;
  if (mode === "command") return [commandGate];
  return [
    shellGate(puid ? FIRST_OWNER : {}),
    ready ? explicitReadyGate(ready) : port && builtInReadyGate(port),
    (port || udpPort) && portGate(spec),
    (mode === "health" || mode === "screenshot") && healthGate(health),
    // A seed's commands may write as root, which is not the app's fault.
    puid && seed.length > 0 && ownershipGate,
    // Before the screenshot, so that the page shows the same data in every round.
    ...seed.map(seedGate),
    screenshot,
    ...checks.map(checkGate),
    puid && seed.length === 0 && ownershipGate,
    servicesGate,
    runningGate,
    puid && rechownGate,
  ].filter((gate) => typeof gate === "object");
}

import type { RoundPlan } from "../rounds.ts";
import { commandGate } from "./command.ts";
import type { Gate } from "./gate.ts";
import { healthGate } from "./health.ts";
import { ownershipGate } from "./ownership.ts";
import { portGate } from "./port.ts";
import { forgivingCheck, forgivingSeed, publishedUpGate, type UpTime } from "./published.ts";
import { builtInReadyGate, explicitReadyGate } from "./ready.ts";
import { runningGate } from "./running.ts";
import { servicesGate } from "./services.ts";
import { shellGate } from "./shell.ts";
import { checkGate, seedGate } from "./steps.ts";

/** The gates of a round, in order. Each mode holds those of the modes below it. */
export function gatesFor({ name, spec }: RoundPlan, screenshot?: Gate): Gate[] {
  const { mode, port, udpPort, ready, health, seed = [], checks = [], puid, puidObstacle } = spec;
  if (mode === "command") return [commandGate];
  const ownership = (!!puid || !!puidObstacle) && (name === "first" || name === "second owner") && ownershipGate;
  return [
    shellGate,
    ready ? explicitReadyGate(ready) : port && builtInReadyGate(port),
    (port || udpPort) && portGate(spec),
    (mode === "health" || mode === "screenshot") && healthGate(health),
    // A seed's commands may write as root, which is not the app's fault.
    seed.length > 0 && ownership,
    // Before the screenshot, so that the page shows the same data in every round.
    ...seed.map(seedGate),
    screenshot,
    ...checks.map(checkGate),
    seed.length === 0 && ownership,
    servicesGate,
    runningGate,
  ].filter((gate) => typeof gate === "object");
}

/** The same for the published image, whose port, pages and data may differ from what the config now describes. */
export function publishedGatesFor(plan: RoundPlan, screenshot: Gate | undefined, newUpMs: UpTime): Gate[] {
  const { name, isBrief, spec: { ready, seed = [], checks = [], puid } } = plan;
  return [
    shellGate,
    ready && !isBrief && explicitReadyGate(ready),
    publishedUpGate(newUpMs),
    puid && !isBrief && name !== "restart" && ownershipGate,
    ...seed.map(seedGate).map(forgivingSeed),
    screenshot && forgivingCheck(screenshot),
    ...checks.map(checkGate).map(forgivingCheck),
    servicesGate,
    runningGate,
  ].filter((gate) => typeof gate === "object");
}

import type { Launched, Launcher } from "./launcher.ts";
import { inBackground } from "../core/concurrency.ts";
import { asFailure, problemsOf } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import type { Plan } from "../plan/plan.ts";
import type { BuildOptions } from "../pipeline/building.ts";
import { nextChange, sourceStamp } from "./changes.ts";
import type { ProjectRun } from "../pipeline/run.ts";
import { findSubjects } from "../pipeline/testing.ts";

/** Passes an app's log on, and says how it ended. It stops when `signal` aborts. */
async function attend(app: Launched, { label, signal }: { label: string; signal: AbortSignal }): Promise<void> {
  const trouble = await app.follow(log.relay, signal);
  log.warn(`${label} ${trouble ?? "has ended"}; waiting for a change`);
}

/** Keeps an app running on its newest source that builds, until the run is stopped. `replan` reads the project again. */
export async function watchAndRun(
  first: ProjectRun,
  { launcher, build, replan }: { launcher: Launcher; build: BuildOptions; replan(): Promise<Plan> },
): Promise<never> {
  const { signal } = first.session;
  let { plan } = first;
  let running: AsyncDisposableStack | undefined;
  await using cleanup = new AsyncDisposableStack();
  cleanup.defer(() => running?.disposeAsync());
  for (;;) {
    // Taken before the files are read, so that an edit during the build starts another.
    let since = sourceStamp(plan);
    try {
      const earlier = plan;
      plan = await replan();
      if (sourceStamp(earlier) === since) since = sourceStamp(plan);
      const subject = (await findSubjects({ ...first, plan }, build))[0]!;
      await running?.disposeAsync();
      running = undefined;
      const app = await launcher.launch(subject);
      running = new AsyncDisposableStack();
      running.use(app);
      const stop = running.adopt(new AbortController(), (controller) => controller.abort());
      app.addresses.forEach(print);
      inBackground(attend(app, { label: subject.label, signal: AbortSignal.any([signal, stop.signal]) }));
    } catch (error) {
      signal.throwIfAborted();
      problemsOf(asFailure(error)).forEach(log.error);
      log.info(`${running ? "the earlier container stays; " : ""}waiting for a change`);
    }
    await nextChange(plan, { since, signal });
    log.info("a source has changed");
  }
}

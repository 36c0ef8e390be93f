// Waits for a page to come to rest.

import { Failure } from "../../core/errors.ts";
import { sleep } from "../../core/poll.ts";
import type { PageFacts } from "../../project/schema/page_record.ts";
import { BROWSER_TIMEOUT_MS, type Frame, type OpenPage } from "./page.ts";

const FRAME_PAUSE_MS = 100;
// A page that never comes to rest, because of a canvas or a video, is looked at as it is, this often.
const RESTLESS_MS = 3000;
// With no baseline to say when the page is right, only a longer stillness can.
const RECORDING_STILL_MS = 1000;
// A wrong page that has come to rest should not cost the whole of a long `wait`.
const LONGEST_LOOK_MS = 30_000;
const AT_REST_MS = 5000;
// An unchanged page is judged again this often, since a failed request may have succeeded meanwhile.
const AGAIN_MS = 1000;

/** A state in which a page came to rest. Its facts were read between two captures that both gave its frame. */
export interface Capture extends Pick<OpenPage, "status" | "redirectedTo"> {
  readonly frame: Frame;
  readonly facts: PageFacts;
}

/**
 * Yields the page whenever it has come to rest, for as long as the caller asks. The last capture is begun after the
 * time is up: after `wait`, or earlier once the page has stopped changing. `study` does ahead of time what the caller
 * will do with a frame.
 */
export async function* capturesOf(page: OpenPage, study: (frame: Frame) => void): AsyncGenerator<Capture> {
  const { observer, visit: { spec, recording, signal } } = page;
  if (!page.status) await page.load();
  const waitMs = spec.wait * 1000;
  const stillMs = recording ? Math.min(RECORDING_STILL_MS, waitMs / 2) : 0;
  const started = performance.now();
  let previous: Frame | undefined;
  let offered: Frame | undefined;
  let [changedAt, offeredAt, busyAt] = [started, started, started];
  for (;;) {
    const now = performance.now();
    const isOver = now - started > waitMs || (now - started > LONGEST_LOOK_MS && now - busyAt > AT_REST_MS);
    const isRestless = isOver || now - offeredAt > RESTLESS_MS;
    const isDue = isRestless || (now - changedAt >= stillMs && (previous !== offered || now - offeredAt > AGAIN_MS));
    const facts = previous && isDue ? await page.facts() : undefined;
    // Most pages are still from the start, so a frame is worth studying before that is known.
    const frame = await page.capture(() => facts && previous && previous !== offered && study(previous));
    const isStill = frame && previous && Buffer.compare(frame.png, previous.png) === 0;
    if (!isStill) [previous, changedAt] = [frame, performance.now()];
    if (!observer.isIdle || (!isStill && page.status < 400)) busyAt = performance.now();
    if (!previous && now - started > waitMs + BROWSER_TIMEOUT_MS) throw new Failure("the page keeps navigating");
    const isOffered = facts && previous && (isStill || isRestless) && !observer.wasDisturbed;
    if (isOffered) {
      yield { frame: offered = previous!, facts, status: page.status, redirectedTo: page.redirectedTo };
      if (isOver) return;
      offeredAt = performance.now();
    }
    if (facts || offered) await sleep(FRAME_PAUSE_MS, signal);
    // What a disturbed page lacks is not the app's fault. A proxy answers 404 until its routes have loaded.
    if (observer.wasDisturbed || (isOffered && page.status >= 400)) {
      await page.load();
      previous = undefined;
    }
  }
}

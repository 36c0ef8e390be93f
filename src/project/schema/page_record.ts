import * as z from "zod/mini";
import { list, number, scalar, section, text } from "./fields.ts";

const version = scalar(
  "this dbuild reads version 1; use a newer one, or run dbuild baseline",
  (typed) => typed === "1" ? 1 : undefined,
);
const pixels = number("a number of pixels", { min: -100_000, max: 100_000, whole: true });
const area = section(() => ({ x: pixels, y: pixels, width: pixels, height: pixels }));
const part = section(() => ({ role: text, name: text, x: pixels, y: pixels, width: pixels, height: pixels }));

/** The file beside a baseline that says what the page is made of. */
export const pageRecordSchema = section(() => ({
  version,
  app_version: z.optional(text),
  controls: list(part),
  headings: list(part),
  failed_requests: list(text),
  errors: list(text),
  varying: z.optional(list(area)),
  // Records of 2.3 have this, and nothing reads it.
  links: z.optional(z.unknown()),
}));

/** A control or a heading, and where it is. */
export type PagePart = z.output<typeof part>;

/** A page's facts, the version of the app that showed them, and the areas that differ from one start to the next. */
export type PageRecord = Omit<z.output<typeof pageRecordSchema>, "version" | "links">;

/** What a page is made of, and what goes wrong in it. */
export type PageFacts = Omit<PageRecord, "app_version" | "varying">;

/** What goes wrong in a page. */
export type PageTroubles = Pick<PageFacts, "failed_requests" | "errors">;

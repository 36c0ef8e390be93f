/** How a run has ended for an image, in the words of `--summary`. */
export type Outcome = "published" | "passed" | "repaired" | "unchanged" | "current" | "held" | "blocked" | "failed";

import manifest from "../../deno.json" with { type: "json" };

/** The version of dbuild. */
export const VERSION: string = manifest.version;

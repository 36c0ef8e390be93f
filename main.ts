import { main } from "./src/cli/main.ts";

Deno.exitCode = await main(Deno.args);
// Ending by itself lets Deno close its caches, which makes the next start faster. No stray handle may delay it.
Deno.unrefTimer(setTimeout(() => Deno.exit(), 20));

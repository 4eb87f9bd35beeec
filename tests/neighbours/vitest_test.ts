// vitest's fake timers work only under its own runner, so that runs in a subprocess.

import assert from "node:assert/strict";
import {
  deno,
  IS_DENO_2_8,
  ROOT,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";

const TABLE = new URL("../support/follows_fake_timers.ts", import.meta.url);

// Only named here, so that dev.lock holds it and its dependencies.
const _pinned = () => import("npm:vitest@5.1.2");

testUnless(
  IS_DENO_2_8 && "vitest needs Deno 2.9",
  "followFakeTimers() follows vitest's fake timers",
  async () => {
    using dir = tempDir();
    dir.write(
      "follows.test.js",
      `import { followsFakeTimers } from "${TABLE}";
    followsFakeTimers(test, () => {
      vi.useFakeTimers({ now: 1e12 });
      return {
        tick: vi.advanceTimersByTime,
        setSystemTime: vi.setSystemTime,
        clearAll: vi.clearAllTimers,
        [Symbol.dispose]: vi.useRealTimers,
      };
    });`,
    );
    dir.write(
      "vitest.config.mjs",
      // Deno loads the TypeScript itself.
      `export default { test: {
      globals: true,
      testTimeout: 60000,
      server: { deps: { external: [/\\.ts$/] } },
    } };`,
    );
    const output = await deno([
      "run",
      "-A",
      "--no-config",
      `--lock=${ROOT}/dev.lock`,
      "--frozen",
      "npm:vitest@5.1.2",
      "run",
    ], { cwd: dir.path }).succeeds();
    assert.match(output, /Tests +(\d+) passed \(\1\)/);
  },
);

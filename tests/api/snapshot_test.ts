import fixtures from "../fixtures/snapshots_v1.json" with { type: "json" };
import { FakeClock } from "../../testing.ts";
import {
  assert,
  execv,
  gridCheck,
  HOUR,
  moduleOf,
  MS,
  nextMessage,
  now,
  processCpuClock,
  SECOND,
  startWorker,
  Timer,
} from "../support/scope.ts";
import { isolatedTest, program, start } from "../support/subprocess.ts";

const stale = (message) => ({ name: "TimerError", code: "ESTALE", message });

for (const name of ["absoluteRealtime", "relativeRealtime", "tai"]) {
  Deno.test(`a version 1 ${name} snapshot from another boot resumes on its grid`, async () => {
    using timer = Timer.restore(fixtures[name]);
    assert.equal(timer.overrun, fixtures[name].overrun);
    gridCheck(SECOND, 1_700_000_000_000_000_007n, 3)(await timer.wait());
    assert.equal(timer.closed, fixtures[name].autoClose);
  });
}

Deno.test("a snapshot is written in the version 1 form", () => {
  using timer = Timer.restore(fixtures.absoluteRealtime);
  assert.deepEqual(timer.snapshot(), fixtures.absoluteRealtime);
});

Deno.test("a snapshot of a clock that restarts at boot is refused after one", () => {
  for (const clock of ["monotonic", "boottime", "process-cpu"]) {
    assert.throws(
      () => Timer.restore({ ...fixtures.monotonic, clock }),
      stale(/another boot/),
    );
  }
});

Deno.test("a snapshot from another time namespace is refused", () => {
  using timer = new Timer();
  const snapshot = timer.snapshot();
  const origin = snapshot.origin.replace(/\/.*/, "/7:0:7:0");
  assert.throws(
    () => Timer.restore({ ...snapshot, origin }),
    stale(/time namespace/),
  );
});

Deno.test("a newer snapshot is refused as such", () => {
  assert.throws(
    () => Timer.restore({ version: 2 }),
    /RangeError.*version 2.*upgrade/,
  );
});

Deno.test("a damaged snapshot is refused, with the field at fault", () => {
  const good = fixtures.relativeRealtime;
  const refused = (snapshot, field) =>
    assert.throws(
      () => Timer.restore(snapshot),
      new RegExp(`TypeError.*damaged.*: ${field} must be`),
    );
  for (const field of Object.keys(good)) {
    for (const bad of [undefined, "", "x", "0x10", 1.5, -1, [], {}]) {
      refused({ ...good, [field]: bad }, field);
    }
  }
  refused({ ...good, next: 1_700_000_003e9 }, "next");
  refused({ ...good, interval: "-1" }, "interval");
  refused({ ...good, next: null }, "interval");
  refused({ ...good, overrun: 4 }, "overrun");
  refused({ ...good, clock: "monotonic" }, "wallOffset");
  refused({ ...fixtures.monotonic, origin: null }, "origin");
  for (const bad of [null, undefined, [], JSON.stringify(good)]) {
    assert.throws(() => Timer.restore(bad), /TypeError.*JSON\.parse/);
  }
});

async function continueGrid(snapshot, first) {
  using timer = Timer.restore(snapshot);
  const check = gridCheck(MS, BigInt(first), snapshot.count);
  for (let round = 0; round < 3; round++) check(await timer.wait());
  (globalThis.postMessage ?? console.log)("continued");
}

async function handOver() {
  using timer = new Timer();
  timer.set({ value: 1, interval: 1 });
  const { scheduled, overrun } = await timer.wait();
  return [timer.snapshot(), String(scheduled - BigInt(overrun) * MS)];
}

Deno.test("a child process continues a snapshot", async () => {
  assert.equal(
    await program(continueGrid, { args: await handOver() }).succeeds(),
    "continued\n",
  );
});

Deno.test("a Worker continues a snapshot", async () => {
  const worker = startWorker(continueGrid, ...await handOver());
  assert.equal(await nextMessage(worker), "continued");
  worker.terminate();
});

Deno.test("a program continues its snapshots across execve", async () => {
  const afterExec = async (pid, snapshot, first, cpuSnapshot) => {
    assert.equal(Deno.pid, pid);
    using cpu = Timer.restore(cpuSnapshot);
    assert.ok(cpu.get().value > 0n);
    using timer = Timer.restore(snapshot);
    const tick = gridCheck(MS, BigInt(first), snapshot.count)(
      await timer.wait(),
    );
    console.log(`missed ${tick.overrun}`);
  };
  const output = await program(async (afterExec) => {
    const [timer, cpu] = [new Timer(), new Timer({ clock: "process-cpu" })];
    cpu.set({ value: HOUR });
    timer.set({ value: 1, interval: 1 });
    const { scheduled, overrun } = await timer.wait();
    const first = String(scheduled - BigInt(overrun) * MS);
    const source = moduleOf(afterExec, [
      Deno.pid,
      timer.snapshot(),
      first,
      cpu.snapshot(),
    ]);
    execv(Deno.execPath(), "eval", "--no-config", source);
  }, { args: [String(afterExec)] }).succeeds();
  assert.match(output, /^missed [1-9]\d*\n$/);
});

Deno.test("a process-cpu snapshot is refused in another process", async () => {
  using timer = new Timer({ clock: "process-cpu" });
  const output = await program((snapshot) => {
    assert.throws(() => Timer.restore(snapshot), {
      code: "ESTALE",
      message: /no longer names/,
    });
    console.log("refused");
  }, { args: [timer.snapshot()] }).succeeds();
  assert.equal(output, "refused\n");
});

isolatedTest("a thread-cpu snapshot is refused on another thread", async () => {
  using timer = new Timer({ clock: "thread-cpu" });
  Timer.restore(timer.snapshot()).close();
  const worker = startWorker((snapshot) => {
    assert.throws(() => Timer.restore(snapshot), { code: "ESTALE" });
    postMessage("refused");
  }, timer.snapshot());
  assert.equal(await nextMessage(worker), "refused");
  worker.terminate();
});

Deno.test("a snapshot of a child's CPU clock lasts as long as the child", async () => {
  await using child = start(["sleep", "100"]);
  using timer = new Timer({ clock: processCpuClock(child.pid) });
  timer.set({ value: HOUR });
  const snapshot = timer.snapshot();
  using restored = Timer.restore(snapshot);
  assert.deepEqual(restored.snapshot(), snapshot);
  child.kill("SIGKILL");
  await child.ends();
  assert.throws(() => Timer.restore(snapshot), stale(/no longer names/));
});

for (const interval of [0n, SECOND]) {
  Deno.test(`after a step back, a snapshot keeps ${interval ? "the grid" : "a pending expiration"}`, async () => {
    using clock = new FakeClock({ wallTime: 100n * HOUR });
    using timer = new Timer({ clock: "realtime" });
    const value = now("realtime") + SECOND;
    timer.set({ value, interval }, { absolute: true });
    assert.equal(timer.snapshot().next, String(value));
    await clock.stall(1500);
    await clock.setWallTime(now("realtime") - HOUR);
    using restored = Timer.restore(timer.snapshot());
    assert.equal(timer.poll().scheduled, value);
    if (interval === 0n) assert.equal(restored.poll().count, 1);
    else assert.equal(restored.waitSync().scheduled, value);
  });
}

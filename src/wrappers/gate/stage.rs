//! A gate at work on one stream: its judge, and the estimator behind it.

use super::GatedDesign;
use super::judge::Judge;
use super::restarts::Restarts;
use crate::stage::{History, Inputs, RowMatrices, VARYING};
use crate::{Chunk, Kalman, Port, Ports, Real, Result, Settings, Stage};

pub(super) struct GatedStage<T: Real> {
    design: GatedDesign,
    ports: Ports,
    judge: Judge<T>,
    estimator: Restarts<T>,
    /// The matrices of each row if the estimator takes some, and room to check a block of samples against them.
    matrices: Option<(RowMatrices, Vec<T>)>,
    has_ended: bool,
}

impl<T: Real> GatedStage<T> {
    pub fn new(design: &GatedDesign) -> Self {
        let (mut design, rule) = (design.clone(), design.rule);
        let model = design.kalman.model().clone();
        let matrices = design.varying.contains(&true).then(|| {
            let matrices =
                RowMatrices::new(&model, design.varying, Some(rule.ahead + rule.behind + 2));
            design.kalman = Kalman::new()
                .design(&matrices.schedule(&model))
                .expect("the same design has been made once");
            (
                matrices,
                Vec::with_capacity(History::<T>::BLOCK * model.channels()),
            )
        });
        let estimator = Restarts::new(&design.first, design.later.as_ref(), rule.delay());
        let (ports, waiting) = (
            estimator.estimator().ports().clone(),
            estimator.estimator().delay(),
        );
        Self {
            judge: Judge::new(&design.kalman, rule, &ports, waiting.unwrap_or(0)),
            ports,
            estimator,
            matrices,
            has_ended: false,
            design,
        }
    }

    /// Judges the rows before `stop`. The chunk's outputs start at row `first`.
    fn judge_until(&mut self, stop: u64, chunk: &mut Chunk<'_, T>, first: u64) -> Result<()> {
        while let Some(step) = self.judge.run(stop, chunk) {
            let (rows, restarts) = (step.rows.clone(), self.design.later.is_some());
            if self.design.rule.looks_ahead() {
                chunk.report(rows.start, "step", 0.0);
                restarts.then(|| self.estimator.cut_at(rows.start));
                self.judge.restart(step);
                continue;
            }
            chunk.report(rows.end, "step", 0.0);
            self.estimator.run(
                (&self.judge.accepted, rows.end, false),
                (chunk, &self.ports),
                first..rows.end,
            )?;
            self.judge.restart(step);
            if restarts {
                self.estimator.replay(&self.judge.accepted, rows)?;
            }
        }
        Ok(())
    }

    /// Takes the next block of rows.
    fn take(&mut self, chunk: &mut Chunk<'_, T>) -> Result<()> {
        let (judge, rule) = (&mut self.judge, self.design.rule);
        let mut part = chunk.inputs_only();
        if let Some((matrices, samples)) = &mut self.matrices {
            samples.clear();
            samples.extend_from_slice(part.input(Port::INPUT).unwrap_or_default());
            let given = VARYING.map(|port| part.input(port).unwrap_or_default());
            matrices.push(samples, given, |row| chunk.report(row, "unweighted", 0.0))?;
            part = part.with_input(Port::INPUT, samples);
        }
        let end = judge.history.end();
        let mut inputs = Inputs::new(&part, &self.ports, Some(end))?;
        let needed = self
            .estimator
            .fed()
            .min(end.saturating_sub((rule.ahead + rule.behind) as u64));
        judge.accepted.push(&part, 0..inputs.rows(), needed)?;
        inputs.feed(&mut judge.history, &mut self.design.step_checker);
        Ok(())
    }
}

impl<T: Real> Stage<T> for GatedStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        Some(self.estimator.estimator().delay()? + self.design.rule.delay())
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (rule, next, first) = (
            self.design.rule,
            self.judge.history.end(),
            self.estimator.given(),
        );
        let inputs = Inputs::new(&chunk, &self.ports, (!self.has_ended).then_some(next))?;
        self.design
            .step_checker
            .admit(inputs.times(), next, inputs.rows())?;
        for rows in History::<T>::blocks(inputs.rows()) {
            self.take(&mut chunk.part(&self.ports, rows, 0))?;
            let before = |rows: usize| self.judge.history.end().saturating_sub(rows as u64);
            let (stop, ready, due) = (
                before(rule.ahead),
                before(rule.delay()),
                self.delay().map_or(0, before),
            );
            self.judge_until(stop, &mut chunk, first)?;
            self.estimator.run(
                (&self.judge.accepted, ready, false),
                (&mut chunk, &self.ports),
                first..due,
            )?;
        }
        Ok((self.estimator.given() - first) as usize)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (end, first) = (self.judge.history.end(), self.estimator.given());
        let due = end.min(first.saturating_add(chunk.room(&self.ports)? as u64));
        self.has_ended = true;
        self.judge_until(end, &mut chunk, first)?;
        self.estimator.run(
            (&self.judge.accepted, end, true),
            (&mut chunk, &self.ports),
            first..due,
        )?;
        Ok((self.estimator.given() - first) as usize)
    }

    fn reset(&mut self) {
        self.matrices
            .iter()
            .for_each(|(matrices, _)| matrices.reset());
        self.estimator.reset();
        self.judge.reset();
        self.design.step_checker.reset();
        self.has_ended = false;
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let kalman = Kalman::new().design(&self.design.kalman.model().retuned(settings)?)?;
        self.estimator.retune(settings)?;
        self.judge.retune(&kalman);
        self.design.kalman = kalman;
        Ok(())
    }
}

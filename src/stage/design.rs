//! A design of any kind, behind one type.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use crate::{Real, Stage};

/// The design of one kind of estimator.
pub(crate) trait KindDesign: Any + Debug + Send + Sync {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>>;

    /// See [`Design::footprint`].
    fn footprint(&self) -> u64;

    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// See [`Design::count`].
    fn count(&self) -> Option<u64> {
        None
    }
}

/// The design of an [`Estimator`](crate::Estimator) of any kind. Clones share it.
#[derive(Clone, Debug)]
pub struct Design {
    inner: Arc<dyn ErasedDesign>,
    /// A note on its model.
    doubt: Option<String>,
}

impl Design {
    pub(crate) fn new(inner: impl KindDesign) -> Self {
        Self {
            inner: Arc::new(inner),
            doubt: None,
        }
    }

    pub(crate) fn with_doubt(self, doubt: Option<String>) -> Self {
        Self { doubt, ..self }
    }

    /// Whether the two are clones of one design.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.inner, &other.inner)
    }

    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> Box<dyn Stage<T>> {
        let mut stage: Option<Box<dyn Stage<T>>> = None;
        self.inner.start(&mut stage);
        stage.expect("`Real` is sealed, and both of its types are started")
    }

    /// About the most bytes that it takes with one stage in `f64`. A stage that keeps all its rows
    /// takes those as well.
    pub fn footprint(&self) -> u64 {
        self.inner.footprint()
    }

    /// What the design chose or found that its user should know, a sentence each.
    pub fn notes(&self) -> Vec<String> {
        self.doubt
            .iter()
            .cloned()
            .chain(self.inner.notes())
            .collect()
    }

    /// For a source that ends: how many rows it has.
    pub fn count(&self) -> Option<u64> {
        self.inner.count()
    }

    /// The design of its own kind, such as a [`KalmanDesign`](crate::KalmanDesign), if it is one.
    pub fn downcast<D: Any>(&self) -> Option<&D> {
        (&*self.inner as &dyn Any).downcast_ref()
    }
}

/// [`KindDesign`] without its type parameter, so that it can be a trait object.
trait ErasedDesign: Any + Debug + Send + Sync {
    /// Fills an `Option<Box<dyn Stage<T>>>` of either precision.
    fn start(&self, slot: &mut dyn Any);

    fn footprint(&self) -> u64;

    fn notes(&self) -> Vec<String>;

    fn count(&self) -> Option<u64>;
}

impl<D: KindDesign> ErasedDesign for D {
    fn footprint(&self) -> u64 {
        KindDesign::footprint(self)
    }

    fn notes(&self) -> Vec<String> {
        KindDesign::notes(self)
    }

    fn count(&self) -> Option<u64> {
        KindDesign::count(self)
    }

    fn start(&self, slot: &mut dyn Any) {
        if let Some(slot) = slot.downcast_mut() {
            *slot = Some(self.boxed::<f32>());
        } else if let Some(slot) = slot.downcast_mut() {
            *slot = Some(self.boxed::<f64>());
        }
    }
}
